"""Finding the pattern in a picture: panels, colour maps, blemishes, masks and tiles."""
