"""From the columns of a file to the characteristics that a model sees."""
