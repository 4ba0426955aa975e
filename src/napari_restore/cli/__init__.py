"""The command line. It imports no Qt and needs no screen."""
