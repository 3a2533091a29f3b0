"""The paper itself: its claims checked, and its figures and table computed again."""
