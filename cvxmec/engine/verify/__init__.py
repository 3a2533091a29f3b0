"""The only code that can make a claim. It imports no driver, solver or refinement."""
