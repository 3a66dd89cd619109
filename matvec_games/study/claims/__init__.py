"""The paper's claims, each with the experiment that checks it."""
