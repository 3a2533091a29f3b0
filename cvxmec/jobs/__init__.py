"""Running tasks in other processes, and keeping their rows. Suites and studies both use it."""
