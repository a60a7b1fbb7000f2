"""Small things that both programs need: language, settings, durable files, SQLite."""
