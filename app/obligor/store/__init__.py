"""The database: the only state that processes share."""
