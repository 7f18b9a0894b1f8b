"""Read the objects that R saves: SAM fits, FLR stocks and indices, and SPiCT's input."""
