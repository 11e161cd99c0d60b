// Formatting, UTF-8, and the escapes of JSON strings.
#include <stdio.h>
#include <string.h>
#include <wasm_simd128.h>

#include "internal.h"

enum { REPLACEMENT = 0xfffd, HIGH_SURROGATE = 0xd800, LOW_SURROGATE = 0xdc00, SURROGATE_MASK = 0xfc00 };

// Each letter of an escape, and the byte that it stands for.
static const char LETTERS[] = "\"\\bfnrt";
static const char MEANINGS[] = "\"\\\b\f\n\r\t";

ny_str ny_cstr(const char *text) { return (ny_str){text, text ? strlen(text) : 0}; }

bool nyi_same(ny_str one, ny_str other) { return one.len == other.len && !memcmp(one.ptr, other.ptr, one.len); }

bool ny_equals(ny_str text, const char *other) { return text.ptr && other && nyi_same(text, ny_cstr(other)); }

ny_str nyi_vformat(const char *format, va_list values) {
    enum { USUALLY_ENOUGH = 256 };
    va_list again;
    va_copy(again, values);
    char *text = ny_scratch(USUALLY_ENOUGH);
    int length = vsnprintf(text, USUALLY_ENOUGH, format, values);
    if (length >= USUALLY_ENOUGH) {
        text = ny_scratch((size_t)length + 1);
        vsnprintf(text, (size_t)length + 1, format, again);
    }
    va_end(again);
    if (length >= 0) return (ny_str){text, (size_t)length};
    ny_reject("cannot format \"%s\"", format);
    return NYI_LITERAL("");
}

ny_str ny_format(const char *format, ...) {
    va_list values;
    va_start(values, format);
    ny_str text = nyi_vformat(format, values);
    va_end(values);
    return text;
}

void ny_putf(ny_buffer *buffer, const char *format, ...) {
    va_list values;
    va_start(values, format);
    ny_put(buffer, nyi_vformat(format, values));
    va_end(values);
}

const char *nyi_find(const char *at, const char *end, char one, char other) {
    for (; end - at >= 16; at += 16) {
        v128_t bytes = wasm_v128_load(at);
        v128_t hits = wasm_v128_or(wasm_i8x16_eq(bytes, wasm_i8x16_splat(one)),
                                   wasm_i8x16_eq(bytes, wasm_i8x16_splat(other)));
        uint32_t found = wasm_i8x16_bitmask(hits);
        if (found) return at + __builtin_ctz(found);
    }
    while (at < end && *at != one && *at != other) at++;
    return at;
}

// The length of the character that begins `bytes`; 0 if it is cut, overlong, a surrogate or too high.
static size_t character_length(const unsigned char *bytes, size_t left) {
    unsigned first = bytes[0];
    if (first < 0x80) return 1;
    size_t length = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
    if (first < 0xc2 || first > 0xf4 || length > left) return 0;
    unsigned lowest = first == 0xe0 ? 0xa0 : first == 0xf0 ? 0x90 : 0x80;
    unsigned highest = first == 0xed ? 0x9f : first == 0xf4 ? 0x8f : 0xbf;
    if (bytes[1] < lowest || bytes[1] > highest) return 0;
    for (size_t i = 2; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80) return 0;
    }
    return length;
}

ny_str nyi_utf8(ny_str text) {
    if (!text.ptr) return NYI_LITERAL("");
    ny_buffer repaired = {0};
    size_t copied = 0;
    for (size_t at = 0; at < text.len;) {
        size_t length = character_length((const unsigned char *)text.ptr + at, text.len - at);
        at += length;
        if (length) continue;
        ny_put(&repaired, (ny_str){text.ptr + copied, at - copied});
        ny_put(&repaired, NYI_LITERAL("\xef\xbf\xbd"));
        copied = ++at;
    }
    if (!copied) return text;
    ny_put(&repaired, (ny_str){text.ptr + copied, text.len - copied});
    return repaired.text;
}

ny_str nyi_quote(ny_str text) {
    static const char HEX[] = "0123456789abcdef";
    text = nyi_utf8(text);
    ny_buffer quoted = {0};
    ny_put(&quoted, NYI_LITERAL("\""));
    size_t copied = 0;
    for (size_t at = 0; at < text.len; at++) {
        unsigned char byte = (unsigned char)text.ptr[at];
        if (byte >= ' ' && byte != '"' && byte != '\\') continue;
        const char *meaning = memchr(MEANINGS, byte, sizeof MEANINGS - 1);
        char escape[] = {'\\', meaning ? LETTERS[meaning - MEANINGS] : 'u', '0', '0', HEX[byte >> 4], HEX[byte & 15]};
        ny_put(&quoted, (ny_str){text.ptr + copied, at - copied});
        ny_put(&quoted, (ny_str){escape, meaning ? 2 : sizeof escape});
        copied = at + 1;
    }
    ny_put(&quoted, (ny_str){text.ptr + copied, text.len - copied});
    ny_put(&quoted, NYI_LITERAL("\""));
    return quoted.text;
}

const char *ny_quote(ny_str text) { return nyi_quote(text).ptr; }

static bool is_unicode_escape(const char *at, const char *end) { return end - at >= 6 && at[0] == '\\' && at[1] == 'u'; }

static uint32_t escaped_unit(const char *escape) {
    uint32_t unit = 0;
    for (int i = 2; i < 6; i++) {
        unit = unit << 4 | ((escape[i] <= '9' ? escape[i] : escape[i] + 9) & 15);
    }
    return unit;
}

static char *write_character(char *out, uint32_t code) {
    static const unsigned char LEADS[] = {0, 0xc0, 0xe0, 0xf0};
    int following = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    *out++ = (char)(LEADS[following] | code >> (6 * following));
    for (int i = following - 1; i >= 0; i--) *out++ = (char)(0x80 | (code >> (6 * i) & 0x3f));
    return out;
}

bool nyi_has_half_pair(ny_str content) {
    const char *at = content.ptr, *end = at + content.len;
    while (end - (at = nyi_find(at, end, '\\', '\\')) >= 2) {
        uint32_t half = is_unicode_escape(at, end) ? escaped_unit(at) & SURROGATE_MASK : 0;
        if (half == LOW_SURROGATE) return true;
        if (half == HIGH_SURROGATE) {
            at += 6;
            if (!is_unicode_escape(at, end) || (escaped_unit(at) & SURROGATE_MASK) != LOW_SURROGATE) return true;
        }
        at += 2;
    }
    return false;
}

ny_str nyi_unescape(ny_str content) {
    // No escape is shorter than what it stands for.
    char *text = ny_scratch(content.len + 1), *out = text;
    const char *at = content.ptr, *end = at + content.len;
    for (;;) {
        const char *escape = nyi_find(at, end, '\\', '\\');
        memcpy(out, at, (size_t)(escape - at));
        out += escape - at;
        if (end - escape < 2) break;
        if (!is_unicode_escape(escape, end)) {
            const char *letter = memchr(LETTERS, escape[1], sizeof LETTERS - 1);
            *out++ = letter ? MEANINGS[letter - LETTERS] : escape[1];
            at = escape + 2;
            continue;
        }
        uint32_t code = escaped_unit(escape);
        at = escape + 6;
        uint32_t second = is_unicode_escape(at, end) ? escaped_unit(at) : 0;
        if ((code & SURROGATE_MASK) == HIGH_SURROGATE && (second & SURROGATE_MASK) == LOW_SURROGATE) {
            code = 0x10000 + ((code - HIGH_SURROGATE) << 10) + (second - LOW_SURROGATE);
            at += 6;
        } else if ((code & SURROGATE_MASK) == HIGH_SURROGATE || (code & SURROGATE_MASK) == LOW_SURROGATE) {
            code = REPLACEMENT;
        }
        out = write_character(out, code);
    }
    *out = '\0';
    return (ny_str){text, (size_t)(out - text)};
}
