"""Short scripts to copy and change. They use the public interface alone, and are not part of it."""
