//! Other projects' clients and servers on this library: PostgreSQL, an ACME CA, and the recipes.

mod postgres;
mod recipes;
