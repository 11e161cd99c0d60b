//! What the catalog says of the table. Only names from there, quoted, ever go into SQL.

use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::cells::Kind;
use super::connect::Failure;

/// A domain's column is treated as one of the type beneath, and PostgreSQL then checks it as it is assigned.
const DESCRIBE: &str = "
    SELECT quote_ident(n.nspname), quote_ident(c.relname), a.attname::text,
        a.atthasdef OR a.attidentity <> '' OR t.typdefault IS NOT NULL,
        format_type(b.oid, -1), b.typname::text, b.typcategory = 'A', a.attidentity = 'a',
        c.relkind <> 'v' AND NOT row_security_active(c.oid)
    FROM pg_catalog.pg_class c
    JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
    JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
    JOIN pg_catalog.pg_type b ON b.oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.oid END
    WHERE c.oid = coalesce(to_regclass($1), to_regclass(lower($1)))
    ORDER BY a.attnum";

pub(super) struct Column {
    pub name: String,
    pub has_default: bool,
    /// This has no length or precision, since a cast to those would cut a value in silence.
    pub sql_type: String,
    pub kind: Kind,
    /// It is `GENERATED ALWAYS AS IDENTITY`, so it cannot be updated.
    pub is_fixed: bool,
}

pub(super) struct Table {
    /// These two are quoted.
    pub schema: String,
    pub full_name: String,
    pub columns: Vec<Column>,
    /// PostgreSQL refuses `COPY` into a view, and under row-level security.
    pub takes_copy: bool,
}

pub(super) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

impl Table {
    /// `name` is `TABLE` or `SCHEMA.TABLE`.
    pub async fn describe(client: &Client, name: &str) -> Result<Self, Failure> {
        let wanted = name.splitn(2, '.').map(quoted).collect::<Vec<_>>().join(".");
        let found = client.query_typed(DESCRIBE, &[(&wanted, Type::TEXT)]).await?;
        let first = found.first().ok_or_else(|| format!("there is no table {name:?}"))?;
        let schema: String = first.try_get(0)?;
        let full_name = format!("{schema}.{}", first.try_get::<_, &str>(1)?);
        let mut columns = Vec::new();
        for row in &found {
            let kind = Kind::of(row.try_get(5)?, row.try_get(6)?);
            columns.push(Column {
                name: row.try_get(2)?,
                has_default: row.try_get(3)?,
                sql_type: row.try_get(4)?,
                kind,
                is_fixed: row.try_get(7)?,
            });
        }
        Ok(Self { schema, full_name, columns, takes_copy: first.try_get(8)? })
    }

    /// PostgreSQL makes lower case of a name that was not quoted, so `userId` also finds `userid`.
    pub fn column_named(&self, name: &str) -> Option<usize> {
        let place = |name: &str| self.columns.iter().position(|column| column.name == name);
        place(name).or_else(|| place(&name.to_lowercase()))
    }

    pub fn require_column(&self, name: &str) -> Result<usize, String> {
        self.column_named(name).ok_or_else(|| format!("the table {} has no column {name:?}", self.full_name))
    }

    pub fn column_list(&self, places: &[usize]) -> String {
        places.iter().map(|&place| quoted(&self.columns[place].name)).collect::<Vec<_>>().join(", ")
    }
}
