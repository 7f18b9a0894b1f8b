"""The input files of VPA-2BOX (Porch 2018), for one stock without tagging data."""
