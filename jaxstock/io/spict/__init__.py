"""The two layouts of table in which users of SPiCT keep its input."""
