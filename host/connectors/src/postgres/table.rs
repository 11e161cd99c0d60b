//! What the catalog says of the table. Only names from there, quoted, ever go into SQL.

use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::cells::Kind;
use super::connect::Failure;

/// A domain's column is treated as one of the type beneath, and PostgreSQL then checks it as it is assigned.
const DESCRIBE: &str = "
    SELECT quote_ident(n.nspname) AS schema, quote_ident(c.relname) AS table, a.attname::text AS name,
        a.atthasdef OR a.attidentity <> '' OR t.typdefault IS NOT NULL AS has_default,
        a.attidentity = 'a' AS is_fixed,
        a.attnotnull OR t.typtype = 'd' AS may_refuse_null,
        format_type(b.oid, CASE WHEN b.typcategory IN ('N', 'D', 'T') THEN base.typmod ELSE -1 END) AS sql_type,
        base.typmod, b.typname::text AS type_name, b.typcategory = 'A' AS is_array,
        coalesce((
            SELECT format('OPERATOR(%s.=)', o.oprnamespace::regnamespace) FROM pg_catalog.pg_operator o
            WHERE o.oprname = '=' AND o.oprleft = b.oid AND o.oprright = b.oid AND o.oprnamespace = b.typnamespace
        ), '=') AS equals,
        c.relkind <> 'v' AND NOT row_security_active(c.oid) AS takes_copy,
        c.relkind = 'v' OR c.relchecks > 0 AS may_have_checks,
        c.relkind = 'p' AS is_partitioned
    FROM pg_catalog.pg_class c
    JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
    JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
    CROSS JOIN LATERAL (
        WITH RECURSIVE beneath (oid, typmod, depth) AS (
            SELECT a.atttypid, a.atttypmod, 0
            UNION ALL
            SELECT d.typbasetype, greatest(typmod, d.typtypmod), depth + 1
            FROM beneath JOIN pg_catalog.pg_type d ON d.oid = beneath.oid AND d.typtype = 'd'
        )
        SELECT oid, typmod FROM beneath ORDER BY depth DESC LIMIT 1
    ) base
    JOIN pg_catalog.pg_type b ON b.oid = base.oid
    WHERE c.oid = coalesce(to_regclass($1), to_regclass(lower($1)))
    ORDER BY a.attnum";

pub(super) struct Column {
    pub name: String,
    pub has_default: bool,
    /// This has a precision, by which keys are equal, but no length, since a cast to that would cut a value in silence.
    sql_type: String,
    typmod: i32,
    pub kind: Kind,
    /// It is `GENERATED ALWAYS AS IDENTITY`, so it cannot be updated.
    pub is_fixed: bool,
    /// A new row that leaves it out may be refused.
    pub is_needed: bool,
    /// Its operator for equality, which may be outside the search path.
    pub equals: String,
}

impl Column {
    /// SQL that makes a value for it of the expression `text`.
    pub fn value_of(&self, text: &str) -> String {
        // A cast would read the 5 of an `interval minute` as seconds, and then drop them.
        if self.sql_type.starts_with("interval ") && self.kind == Kind::Other {
            return format!("pg_catalog.interval_in({text}::cstring, 0, {})", self.typmod);
        }
        format!("{text}::{}", self.sql_type)
    }
}

pub(super) struct Table {
    /// These two are quoted.
    pub schema: String,
    pub full_name: String,
    pub columns: Vec<Column>,
    /// PostgreSQL refuses `COPY` into a view, and under row-level security.
    pub takes_copy: bool,
    pub is_partitioned: bool,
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
        let schema: String = first.try_get("schema")?;
        let full_name = format!("{schema}.{}", first.try_get::<_, &str>("table")?);
        let mut columns = Vec::new();
        for row in &found {
            let has_default: bool = row.try_get("has_default")?;
            columns.push(Column {
                name: row.try_get("name")?,
                has_default,
                sql_type: row.try_get("sql_type")?,
                typmod: row.try_get("typmod")?,
                kind: Kind::of(row.try_get("type_name")?, row.try_get("is_array")?),
                is_fixed: row.try_get("is_fixed")?,
                is_needed: row.try_get("may_have_checks")? || (row.try_get("may_refuse_null")? && !has_default),
                equals: row.try_get("equals")?,
            });
        }
        let takes_copy = first.try_get("takes_copy")?;
        Ok(Self { schema, full_name, columns, takes_copy, is_partitioned: first.try_get("is_partitioned")? })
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
