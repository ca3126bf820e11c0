"""Models that another tool fitted. `exchange/importing` makes them, and nothing trains them."""
