"""The real dispatcher against phones that behave as people do, with no broker and no waiting."""
