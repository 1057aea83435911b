"""The command line: options, configuration files and what appears on screen."""
