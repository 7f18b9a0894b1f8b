"""The state-space age model of Nielsen and Berg (2014), which SAM fits."""
