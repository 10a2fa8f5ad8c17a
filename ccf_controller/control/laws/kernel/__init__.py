"""The compiled part of the laws."""
