"""The paper's system: its data and physics, the methods that solve it, and `Model`."""
