"""What all packages compute with: the thread pool, the compiler and the memory guard."""
