"""The endpoint types: each reads, bounds, analyses, imputes and simulates itself. The interface is `core.families`."""
