"""The command line of each study."""
