// Checks the JSON that a plugin formats, so that a mistake costs one message and names itself.
#include <ctype.h>
#include <string.h>

#include "internal.h"

// Far above the host's usual limit; this one only keeps the stack from running out.
enum { MAX_DEPTH = 2000, EXCERPT_BYTES = 200 };

typedef struct {
    const char *at, *end;
} reader;

static bool take(reader *in, char byte) {
    if (in->at == in->end || *in->at != byte) return false;
    in->at++;
    return true;
}

static bool take_token(reader *in, char byte) {
    in->at = nyi_skip_space(in->at, in->end);
    return take(in, byte);
}

static bool take_word(reader *in, ny_str word) {
    if ((size_t)(in->end - in->at) < word.len || memcmp(in->at, word.ptr, word.len)) return false;
    in->at += word.len;
    return true;
}

static bool take_digits(reader *in) {
    const char *start = in->at;
    while (in->at < in->end && isdigit((unsigned char)*in->at)) in->at++;
    return in->at > start;
}

static bool take_number(reader *in) {
    take(in, '-');
    if (!take(in, '0') && !take_digits(in)) return false;
    if (take(in, '.') && !take_digits(in)) return false;
    if (!take(in, 'e') && !take(in, 'E')) return true;
    if (!take(in, '+')) take(in, '-');
    return take_digits(in);
}

static bool take_escape(reader *in) {
    if (!take(in, 'u')) return in->at < in->end && memchr("\"\\/bfnrt", *in->at++, 8);
    for (int i = 0; i < 4; i++) {
        if (in->at == in->end || !isxdigit((unsigned char)*in->at++)) return false;
    }
    return true;
}

// What follows a string's opening quote.
static bool take_string(reader *in) {
    while (in->at < in->end) {
        unsigned char byte = (unsigned char)*in->at++;
        if (byte == '"') return true;
        if (byte < ' ' || (byte == '\\' && !take_escape(in))) return false;
    }
    return false;
}

static bool take_value(reader *in, int depth) {
    if (take_token(in, '"')) return take_string(in);
    bool is_object = take(in, '{');
    if (!is_object && !take(in, '[')) {
        return take_word(in, NYI_LITERAL("true")) || take_word(in, NYI_LITERAL("false")) ||
               take_word(in, NYI_LITERAL("null")) || take_number(in);
    }
    char closing = is_object ? '}' : ']';
    if (take_token(in, closing)) return true;
    do {
        if (is_object && !(take_token(in, '"') && take_string(in) && take_token(in, ':'))) return false;
        if (depth == MAX_DEPTH || !take_value(in, depth + 1)) return false;
    } while (take_token(in, ','));
    return take(in, closing);
}

bool ny_is_json(ny_str text) {
    if (!text.ptr) return false;
    reader in = {text.ptr, text.ptr + text.len};
    return take_value(&in, 0) && nyi_skip_space(in.at, in.end) == in.end;
}

// In valid JSON a line break can only be white space.
static ny_str on_one_line(ny_str json) {
    if (nyi_find(json.ptr, json.ptr + json.len, '\n', '\r') == json.ptr + json.len) return json;
    char *flat = ny_scratch(json.len);
    size_t length = 0;
    for (size_t at = 0; at < json.len; at++) {
        if (json.ptr[at] != '\n' && json.ptr[at] != '\r') flat[length++] = json.ptr[at];
    }
    return (ny_str){flat, length};
}

ny_str nyi_checked_json(ny_str json, const char *what) {
    json = nyi_utf8(json);
    if (ny_is_json(json)) return on_one_line(json);
    ny_reject("%s is not JSON: %.*s", what, json.len < EXCERPT_BYTES ? (int)json.len : EXCERPT_BYTES, json.ptr);
    return NYI_LITERAL("null");
}
