"""The numerical core: plain arrays in, plain arrays out."""
