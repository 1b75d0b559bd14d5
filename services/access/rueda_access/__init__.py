"""FIX and the Primary API. They authenticate and translate, and leave every market rule to the services."""
