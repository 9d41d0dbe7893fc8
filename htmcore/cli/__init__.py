"""The command line. It parses arguments and prints; nothing here is a Python interface."""
