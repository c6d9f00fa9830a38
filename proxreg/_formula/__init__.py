"""From text to terms and roles, and the mistakes that people make in it."""
