"""The checks that every claim rests on, and, apart from them, what brings an answer up to them."""
