"""`analyze`, `simulate` and `stress`, each as a sequence of stages."""
