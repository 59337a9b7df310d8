"""Reading patterns from files as people save them."""
