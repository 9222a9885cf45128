"""The classes that users subclass, and the frozen system that passes between them."""
