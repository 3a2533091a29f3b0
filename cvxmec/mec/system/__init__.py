"""The problem itself: its data, its answers and its physical equations. No solver is known here."""
