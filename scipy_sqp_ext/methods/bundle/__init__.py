"""The method to which any other hands over at a kink."""
