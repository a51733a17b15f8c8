"""Reading data files as people save them, and writing tables safely."""
