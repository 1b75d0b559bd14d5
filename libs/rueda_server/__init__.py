"""What the programs that people connect to share: ports, logins and private files."""
