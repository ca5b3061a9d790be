"""A fitted model in the language of another simulator."""
