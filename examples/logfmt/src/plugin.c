// Parses logfmt, the `key=value key="a b"` lines that many servers log, into structs.
#include <ctype.h>
#include <string.h>

#include "nodeyard.h"

// Repeated keys are found by comparing each with all before it, so their number is limited.
enum { MAX_PAIRS = 256 };

static const char SPACE[] = " \t\r\n", KEY_ENDS[] = " \t\r\n=\"";

typedef struct {
    ny_str key;
    const char *json;
} pair;

static bool infers_types;
static const char *key_field;

static void init(const ny_setup *setup) {
    infers_types = !strcmp(ny_arg(setup->arguments, "values"), "typed");
    key_field = ny_arg(setup->arguments, "key");
}

static const char *take_bare_value(const char **at) {
    ny_str word = {*at, strcspn(*at, SPACE)};
    *at += word.len;
    // By JSON's rules 007 and 1.2.3 are not numbers, so they stay text.
    bool is_number = (word.ptr[0] == '-' || isdigit((unsigned char)word.ptr[0])) && ny_is_json(word);
    bool is_typed = is_number || ny_equals(word, "true") || ny_equals(word, "false") || ny_equals(word, "null");
    return infers_types && is_typed ? ny_text(word).ptr : ny_quote(word);
}

// NULL if the quote is not closed.
static const char *take_quoted_value(const char **at) {
    const char *start = *at, *end = start + 1;
    for (; *end != '"'; end++) {
        if (*end == '\\') end++;
        if (!*end) return NULL;
    }
    *at = end + 1;
    // The escapes are JSON's. A value with others, such as "C:\Users", is taken as written.
    ny_str quoted = {start, (size_t)(*at - start)};
    return ny_quote(ny_is_json(quoted) ? ny_text(quoted) : (ny_str){start + 1, quoted.len - 2});
}

static size_t place_of(ny_str key, const pair *pairs, size_t count) {
    size_t i = 0;
    while (i < count && (pairs[i].key.len != key.len || memcmp(pairs[i].key.ptr, key.ptr, key.len))) i++;
    return i;
}

// Gives the number of pairs, or rejects the line. Of a repeated key the last value counts.
static size_t parse(const char *line, pair *pairs) {
    size_t count = 0;
    bool has_value = false;
    for (const char *at = line; *(at += strspn(at, SPACE));) {
        pair next = {{at, strcspn(at, KEY_ENDS)}, "true"};
        if (!next.key.len) {
            ny_reject("a key is missing at byte %td", at - line + 1);
            return 0;
        }
        at += next.key.len;
        if (*at == '=') {
            has_value = true;
            next.json = *++at == '"' ? take_quoted_value(&at) : take_bare_value(&at);
        }
        size_t place = place_of(next.key, pairs, count);
        if (!next.json) ny_reject("the value of %.*s has no closing quote", NY_SPREAD(next.key));
        if (place == MAX_PAIRS) ny_reject("a line has at most %d keys", MAX_PAIRS);
        if (ny_failed()) return 0;
        pairs[place] = next;
        if (place == count) count++;
    }
    if (count && !has_value) ny_reject("not logfmt: there is no key=value");
    return count;
}

static void fill(const ny_message *message) {
    if (message->type & NY_STRUCT) {
        ny_forward(message);
        return;
    }
    ny_str line = ny_text(message->value);
    if (strlen(line.ptr) != line.len) {
        ny_reject("not logfmt: there is a NUL byte");
        return;
    }
    pair *pairs = ny_scratch(MAX_PAIRS * sizeof(pair));
    size_t count = parse(line.ptr, pairs);
    if (!count) return;

    ny_buffer object = {0};
    for (size_t i = 0; i < count; i++) ny_putf(&object, "%c%s:%s", i ? ',' : '{', ny_quote(pairs[i].key), pairs[i].json);
    ny_put(&object, ny_cstr("}"));
    ny_str key = key_field ? ny_field(object.text, key_field) : (ny_str){0};
    ny_send((ny_draft){.json = object.text, .key = ny_group_key(key)});
}

const ny_plugin nodeyard_plugin = {
    .version = "0.1.0",
    .description = "Parses logfmt lines.",
    .classes = NY_CLASSES({
        .name = "Logfmt",
        .description = "Turns a line of key=value pairs into a struct. A key alone is true; structs pass untouched.",
        .arguments = NY_ARGUMENTS(
            {
                .name = "values",
                .description = "With `typed`, unquoted numbers, true, false and null are not text.",
                .choices = NY_WORDS("typed", "text"),
                .fallback = "typed",
            },
            {.name = "key", .description = "The field whose value becomes KEY.", .optional = true}),
        .init = init,
        .fill = fill,
    }),
};
