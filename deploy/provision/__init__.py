"""Certificates, accounts and ACLs for Meek on Mosquitto. See docs/deploy.md."""
