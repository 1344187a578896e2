"""The compiled inner loops (see docs/likelihoods.md). They allocate nothing: even scratch space is the caller's."""
