// The exports that say what the plugin is. They run on an instance of their own, so nothing is freed.
#include "abi.h"

typedef struct {
    ny_str name, description;
    uint8_t kind;
    bool required;
    abi_option fallback;
    abi_list choices;
    bool repeated;
} abi_argument;

typedef struct {
    ny_str name, description;
    abi_list arguments;
} abi_verb;

typedef struct {
    ny_str name, description, category;
    abi_list arguments, verbs;
    ny_str metadata;
} abi_class;

typedef struct {
    ny_str name, description;
    abi_list verbs;
} abi_service;

typedef struct {
    ny_str version, description;
    abi_list topologies;
    ny_str metadata;
} abi_plugin;

typedef struct {
    ny_buffer bytes;
    size_t count;
} growing_list;

static void push(growing_list *list, const void *item, size_t size) {
    ny_put(&list->bytes, (ny_str){item, size});
    list->count++;
}

static abi_list finished(growing_list list) { return (abi_list){list.bytes.text.ptr, list.count}; }

static ny_str text_or(const char *text, const char *fallback) { return nyi_utf8(ny_cstr(text ? text : fallback)); }

static ny_str text(const char *given) { return text_or(given, ""); }

static abi_list words(const char *const *word) {
    growing_list list = {0};
    for (; word && *word; word++) {
        ny_str item = text(*word);
        push(&list, &item, sizeof item);
    }
    return finished(list);
}

static abi_list arguments(const ny_argument *argument) {
    growing_list list = {0};
    for (; argument && argument->name; argument++) {
        abi_argument item = {
            .name = text(argument->name),
            .description = text(argument->description),
            .kind = (uint8_t)argument->kind,
            .required = !argument->optional && !argument->fallback,
            .fallback = {argument->fallback != NULL, text(argument->fallback)},
            .choices = words(argument->choices),
            .repeated = argument->repeated,
        };
        push(&list, &item, sizeof item);
    }
    return finished(list);
}

static abi_list verbs(const ny_verb *verb) {
    growing_list list = {0};
    for (; verb && verb->name; verb++) {
        abi_verb item = {text(verb->name), text(verb->description), arguments(verb->arguments)};
        push(&list, &item, sizeof item);
    }
    return finished(list);
}

ABI_EXPORT("node", "classes") const abi_list *nyi_classes(void) {
    static abi_list result;
    growing_list list = {0};
    for (const ny_class *declared = nodeyard_plugin.classes; declared && declared->name; declared++) {
        abi_class item = {
            .name = text(declared->name),
            .description = text(declared->description),
            .category = text_or(declared->category, "Transform"),
            .arguments = arguments(declared->arguments),
            .verbs = verbs(declared->verbs),
            .metadata = text(declared->nondeterministic ? "{\"deterministic\":false}" : "{}"),
        };
        push(&list, &item, sizeof item);
    }
    result = finished(list);
    return &result;
}

ABI_EXPORT("service", "services") const abi_list *nyi_services(void) {
    static abi_list result;
    growing_list list = {0};
    for (const ny_service *service = nodeyard_plugin.services; service && service->name; service++) {
        abi_service item = {text(service->name), text(service->description), verbs(service->verbs)};
        push(&list, &item, sizeof item);
    }
    result = finished(list);
    return &result;
}

ABI_EXPORT("manifest", "describe") const abi_plugin *nyi_describe(void) {
    static abi_plugin result;
    result = (abi_plugin){
        .version = text_or(nodeyard_plugin.version, "0.1.0"),
        .description = text(nodeyard_plugin.description),
        .topologies = {nyi_topologies, nyi_topology_count},
        .metadata = text("{}"),
    };
    return &result;
}
