"""Arguments and messages. A command imports JAX and Matplotlib only inside its body."""
