// One spelling for JSON values that are equal: the same that the host and the other SDKs give.
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

// A number is written without an exponent unless that would take more zeros than this.
enum { MAX_ZEROS = 20 };

typedef struct {
    // The name is plain text, and the value JSON.
    ny_str name, value;
} member;

// It and its helpers give false for what has no better spelling, such as half a surrogate pair.
static bool spell(ny_buffer *out, ny_str json);

static ny_str take_digits(const char **at, const char *end) {
    const char *start = *at;
    while (*at < end && isdigit((unsigned char)**at)) ++*at;
    return (ny_str){start, (size_t)(*at - start)};
}

// `at` is just past the mantissa. False unless the exponent fits in 32 bits.
static bool read_exponent(const char *at, const char *end, long long *exponent) {
    *exponent = 0;
    if (at == end) return true;
    at += at[1] == '+' ? 2 : 1;
    return ny_integer((ny_str){at, (size_t)(end - at)}, exponent) && *exponent >= INT32_MIN && *exponent <= INT32_MAX;
}

static void put_zeros(ny_buffer *out, long long count) {
    for (; count > 0; count--) ny_put(out, NYI_LITERAL("0"));
}

// The decimal point stands after `point` of the digits.
static void put_decimal(ny_buffer *out, ny_str digits, long long point) {
    long long length = (long long)digits.len;
    if (point - length > MAX_ZEROS || point < -MAX_ZEROS) {
        ny_put(out, digits);
        ny_putf(out, "e%lld", point - length);
    } else if (point >= length) {
        ny_put(out, digits);
        put_zeros(out, point - length);
    } else if (point > 0) {
        ny_put(out, (ny_str){digits.ptr, (size_t)point});
        ny_put(out, NYI_LITERAL("."));
        ny_put(out, (ny_str){digits.ptr + point, (size_t)(length - point)});
    } else {
        ny_put(out, NYI_LITERAL("0."));
        put_zeros(out, -point);
        ny_put(out, digits);
    }
}

// This works on the digits, so that no two different numbers are rounded into one.
static bool spell_number(ny_buffer *out, ny_str json) {
    bool is_negative = json.ptr[0] == '-';
    const char *at = json.ptr + is_negative, *end = json.ptr + json.len;
    ny_str whole = take_digits(&at, end);
    if (at < end && *at == '.') at++;
    ny_str fraction = take_digits(&at, end);

    char *written = ny_scratch(whole.len + fraction.len);
    memcpy(written, whole.ptr, whole.len);
    memcpy(written + whole.len, fraction.ptr, fraction.len);
    size_t first = 0, last = whole.len + fraction.len;
    while (first < last && written[first] == '0') first++;
    while (first < last && written[last - 1] == '0') last--;
    if (first == last) {
        ny_put(out, NYI_LITERAL("0"));
        return true;
    }
    long long exponent;
    if (!read_exponent(at, end, &exponent)) return false;
    if (is_negative) ny_put(out, NYI_LITERAL("-"));
    put_decimal(out, (ny_str){written + first, last - first}, exponent + (long long)whole.len - (long long)first);
    return true;
}

static bool spell_array(ny_buffer *out, ny_str json) {
    ny_put(out, NYI_LITERAL("["));
    size_t count = 0;
    for (ny_items item = {.of = json}; ny_next_item(&item);) {
        if (count++) ny_put(out, NYI_LITERAL(","));
        if (!spell(out, item.value)) return false;
    }
    ny_put(out, NYI_LITERAL("]"));
    return true;
}

// By name, and members of one name in the order written.
static int compare_members(const void *first, const void *second) {
    const member *one = first, *other = second;
    size_t shorter = one->name.len < other->name.len ? one->name.len : other->name.len;
    int order = memcmp(one->name.ptr, other->name.ptr, shorter);
    if (order) return order;
    if (one->name.len != other->name.len) return one->name.len < other->name.len ? -1 : 1;
    return (one->value.ptr > other->value.ptr) - (one->value.ptr < other->value.ptr);
}

static bool spell_object(ny_buffer *out, ny_str json) {
    size_t count = 0;
    for (ny_items item = {.of = json}; ny_next_item(&item);) count++;
    member *members = ny_scratch(count * sizeof(member)), *next = members;
    for (ny_items item = {.of = json}; ny_next_item(&item); next++) {
        *next = (member){nyi_content(item.name), item.value};
        if (!next->name.ptr) return false;
    }
    qsort(members, count, sizeof(member), compare_members);

    ny_put(out, NYI_LITERAL("{"));
    for (size_t i = 0; i < count; i++) {
        bool is_last = i + 1 == count;
        // Of a repeated name the last value counts.
        if (!is_last && nyi_same(members[i].name, members[i + 1].name)) continue;
        ny_put(out, nyi_quote(members[i].name));
        ny_put(out, NYI_LITERAL(":"));
        if (!spell(out, members[i].value)) return false;
        if (!is_last) ny_put(out, NYI_LITERAL(","));
    }
    ny_put(out, NYI_LITERAL("}"));
    return true;
}

static bool spell(ny_buffer *out, ny_str json) {
    char first = json.ptr[0];
    if (first == '[') return spell_array(out, json);
    if (first == '{') return spell_object(out, json);
    if (first == '-' || isdigit((unsigned char)first)) return spell_number(out, json);
    if (first == '"') {
        ny_str content = nyi_content(json);
        if (!content.ptr) return false;
        json = nyi_quote(content);
    }
    ny_put(out, json);
    return true;
}

ny_str ny_group_key(ny_str json) {
    // This also bounds the depth, and lets the functions above trust what they read.
    if (!ny_is_json(json)) return nyi_copy(json);
    json = nyi_value_at(json.ptr, json.ptr + json.len);
    if (json.ptr[0] == '"') return nyi_copy(nyi_content_or_escapes(json));
    ny_buffer key = {0};
    return spell(&key, json) ? key.text : nyi_copy(json);
}
