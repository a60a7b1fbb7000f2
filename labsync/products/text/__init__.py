"""Values and sentences in the reader's language, for the site and the terminal."""
