"""Recognising the format of a file, and opening those that other libraries parse."""
