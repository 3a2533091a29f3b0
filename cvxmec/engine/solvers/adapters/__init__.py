"""One file for each solver, named for it, with its class under the name ADAPTER."""
