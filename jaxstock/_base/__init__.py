"""What every other layer uses: wording, settings, compiling and its cache."""
