"""Tests in Chromium. They are a package so that one browser can serve them all."""
