"""The paper's model, open to changes: `Model`, and how a changed one is solved and proved."""
