"""One module for each topic; its ``tables()`` yields what it measured."""
