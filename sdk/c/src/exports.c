// The exports that run a node or a service.
#include <stdio.h>
#include <string.h>

#include "abi.h"

enum { SIGNALS = NY_EOF | NY_PING | NY_COMMAND | NY_ERROR | NY_REQUEST | NY_RESPONSE };

typedef struct {
    uint32_t index;
    ny_str reason;
} abi_rejection;

static const ny_class *node;
// Scratch memory below this was made by `init`, and stays.
static nyi_mark lasting;
static abi_result result;

static const abi_result *finish(nyi_outcome outcome) {
    fflush(stdout);
    nyi_forget_order();
    result.failed = outcome != NYI_DONE;
    if (result.failed) {
        result.failure = nyi_last_failure();
    } else {
        nyi_state_flush();
    }
    return &result;
}

static void pass_on_delay(void) {
    uint64_t delay_ms = nyi_retry_delay_ms();
    if (delay_ms) abi_retry_set_delay(delay_ms);
}

static ny_arguments arguments_of(const ny_argument *declared, abi_list given) {
    const ny_str *texts = given.items;
    const char **words = ny_scratch((given.count + 1) * sizeof(char *));
    for (size_t i = 0; i < given.count; i++) words[i] = nyi_copy(texts[i]).ptr;
    words[given.count] = NULL;
    return (ny_arguments){declared, words, given.count};
}

const char *const *ny_arg_words(ny_arguments arguments, const char *name) {
    for (size_t i = 0; arguments.declared && arguments.declared[i].name; i++) {
        if (!strcmp(arguments.declared[i].name, name)) return arguments.words + (i < arguments.count ? i : arguments.count);
    }
    ny_reject("no argument \"%s\" is declared", name);
    return arguments.words + arguments.count;
}

const char *ny_arg(ny_arguments arguments, const char *name) { return *ny_arg_words(arguments, name); }

ABI_EXPORT("node", "init")
const abi_result *nyi_init(const char *class_name, size_t class_length, const char *name, size_t name_length,
                           const ny_str *words, size_t word_count, const char *topology, size_t topology_length,
                           uint32_t partition) {
    ny_str wanted = {class_name, class_length};
    node = nodeyard_plugin.classes;
    while (node && node->name && !ny_equals(wanted, node->name)) node++;
    nyi_begin(NULL);
    if (!node || !node->fill) {
        ny_fail("not_found", "no class %.*s has a `fill` function", NY_SPREAD(wanted));
    } else if (node->init) {
        ny_setup *setup = ny_scratch(sizeof(ny_setup));
        *setup = (ny_setup){
            .name = nyi_copy((ny_str){name, name_length}).ptr,
            .topology = nyi_copy((ny_str){topology, topology_length}).ptr,
            .partition = partition,
            .arguments = arguments_of(node->arguments, (abi_list){words, word_count}),
        };
        node->init(setup);
    }
    nyi_outcome outcome = nyi_end();
    pass_on_delay();
    // `init` has no output.
    nyi_take_output();
    lasting = nyi_scratch_mark();
    return finish(outcome);
}

static nyi_outcome handle(const ny_message *message) {
    nyi_mark mark = nyi_scratch_mark();
    nyi_begin(message);
    if ((message->type & (NY_BYTESTREAM | NY_STRUCT)) && !(message->type & SIGNALS)) {
        node->fill(message);
    } else if (node->on_signal) {
        node->on_signal(message);
    } else {
        ny_forward(message);
    }
    nyi_outcome outcome = nyi_end();
    nyi_scratch_release(mark);
    return outcome;
}

static nyi_outcome refuse_line(void) {
    nyi_begin(NULL);
    ny_reject("not a packed message");
    return nyi_end();
}

ABI_EXPORT("node", "fill") const abi_result *nyi_fill(const char *lines, size_t length) {
    ny_str batch = {lines, length};
    ny_buffer rejected = {0};
    for (uint32_t index = 0; batch.len; index++) {
        ny_message message;
        nyi_outcome outcome = ny_next_message(&batch, &message) ? handle(&message) : refuse_line();
        if (outcome == NYI_BROKEN) return finish(outcome);
        if (outcome == NYI_WAITING) {
            ny_str cause = nyi_last_failure().message;
            pass_on_delay();
            abi_retry_stop_at(index, ABI_FLAT(cause));
            break;
        }
        if (outcome == NYI_REJECTED) {
            abi_rejection rejection = {index, nyi_copy(nyi_last_failure().message)};
            ny_put(&rejected, (ny_str){(const char *)&rejection, sizeof rejection});
        }
    }
    result.output.messages = nyi_take_output();
    result.output.rejected = (abi_list){rejected.text.ptr, rejected.text.len / sizeof(abi_rejection)};
    return finish(NYI_DONE);
}

ABI_EXPORT("node", "on-timer") const abi_result *nyi_on_timer(const char *name, size_t length) {
    nyi_begin(NULL);
    if (node->on_timer) node->on_timer(nyi_copy((ny_str){name, length}));
    nyi_outcome outcome = nyi_end();
    pass_on_delay();
    result.text = nyi_take_output();
    return finish(outcome);
}

// A service's result is the first half of a node's reply, so this makes both.
static const abi_result *run_verb(const ny_verb *verb, ny_str name, abi_list words, ny_str payload) {
    while (verb && verb->name && !ny_equals(name, verb->name)) verb++;
    nyi_begin(NULL);
    if (verb && verb->run) {
        ny_command command = {arguments_of(verb->arguments, words), nyi_copy(payload)};
        ny_str reply = verb->run(&command);
        result.reply.payload = reply.ptr ? nyi_checked_json(nyi_copy(reply), "the reply") : NYI_LITERAL("null");
    } else {
        ny_fail("unknown_command", "unknown command: %.*s", NY_SPREAD(name));
    }
    nyi_outcome outcome = nyi_end();
    result.reply.messages = nyi_take_output();
    return finish(outcome);
}

ABI_EXPORT("node", "on-command")
const abi_result *nyi_on_command(const char *verb, size_t verb_length, const ny_str *words, size_t word_count,
                                 const char *payload, size_t payload_length) {
    return run_verb(node->verbs, (ny_str){verb, verb_length}, (abi_list){words, word_count},
                    (ny_str){payload, payload_length});
}

ABI_EXPORT("service", "call")
const abi_result *nyi_call(const char *name, size_t name_length, const char *verb, size_t verb_length,
                           const ny_str *words, size_t word_count, const char *payload, size_t payload_length) {
    const ny_service *service = nodeyard_plugin.services;
    while (service && service->name && !ny_equals((ny_str){name, name_length}, service->name)) service++;
    return run_verb(service ? service->verbs : NULL, (ny_str){verb, verb_length}, (abi_list){words, word_count},
                    (ny_str){payload, payload_length});
}

#define RELEASE_AFTER(interface, name, function)                                                                       \
    ABI_AFTER(interface, name) void function(const abi_result *returned) {                                             \
        (void)returned;                                                                                                \
        nyi_scratch_release(lasting);                                                                                  \
    }

RELEASE_AFTER("node", "fill", nyi_after_fill)
RELEASE_AFTER("node", "on-timer", nyi_after_timer)
RELEASE_AFTER("node", "on-command", nyi_after_command)
RELEASE_AFTER("service", "call", nyi_after_call)
