"""The paper's problem in disciplined-convex form. Nothing here takes a value from the dual solver."""
