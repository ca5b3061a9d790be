"""What each sweep was commanded: by its file, its name, its recorded voltage or the user."""
