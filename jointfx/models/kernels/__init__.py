"""The compiled inner loops. They allocate nothing: every array, scratch space too, comes from the caller."""
