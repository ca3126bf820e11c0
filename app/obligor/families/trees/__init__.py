"""The families made of trees, and the one forest kernel that scores them all."""
