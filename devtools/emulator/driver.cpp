// A stand-in for libcuda.so.1, and for the runtime calls that CuPy makes.
// Device memory is host memory, streams are synchronous, and kernels run in the emulator.
#include <dlfcn.h>
#include <elf.h>

#include <chrono>
#include <cstdio>
#include <cstring>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "emulator.h"

namespace {

enum Status {
  OK = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, DEVICE_UNAVAILABLE = 46, INVALID_DEVICE = 101,
  INVALID_IMAGE = 200,
  INVALID_HANDLE = 400, NOT_FOUND = 500, LAUNCH_FAILED = 719, NOT_SUPPORTED = 801
};
constexpr int SHARED_WITHOUT_ASKING = 48 * 1024;

struct Allocation {
  size_t bytes;
  int device;
};
struct Function {
  const emulator::Kernel* kernel;
  int device, most_shared;
};

std::mutex one_at_a_time;
std::map<const char*, Allocation> allocations;
thread_local int device;
thread_local bool has_context;  // A new thread is on device 0 without one.
thread_local std::vector<int> pushed;

const Allocation* holding(const void* start, size_t bytes) {
  auto after = allocations.upper_bound(static_cast<const char*>(start));
  if (after == allocations.begin()) return nullptr;
  --after;
  const bool inside = static_cast<const char*>(start) + bytes <= after->first + after->second.bytes;
  return inside ? &after->second : nullptr;
}

size_t used_bytes() {
  size_t used = 0;
  for (const auto& [start, allocation] : allocations)
    used += allocation.device == device ? allocation.bytes : 0;
  return used;
}

double now_ms() {
  return std::chrono::duration<double, std::milli>(
             std::chrono::steady_clock::now().time_since_epoch())
      .count();
}

int unsupported() { return NOT_SUPPORTED; }

}  // namespace

#define LOCKED const std::lock_guard<std::mutex> lock(one_at_a_time)

extern "C" {

// The tests read and set these through ctypes.
struct {
  long devices, architecture, driver, memory, most_shared, start_status, busy_device, processors;
  long breaks_at;  // From that launch on, every call fails, as after a real fault.
  long downloaded, largest_pinned, launches[4];
  const emulator::Kernel* (*find_kernel)(const char* name);
  const char* failure;
} stand_in;

#define UNLESS_BROKEN \
  if (stand_in.breaks_at && stand_in.launches[0] >= stand_in.breaks_at) \
  return stand_in.failure = "an illegal memory access was encountered", LAUNCH_FAILED

void stand_in_order(int order) { emulator::order = order; }

int cuInit(unsigned) { return stand_in.start_status; }
int cuGetExportTable() { return NOT_SUPPORTED; }  // NVRTC asks for one.
int cuDriverGetVersion(int* version) { return *version = stand_in.driver, OK; }
int cuDeviceGetCount(int* count) { return *count = stand_in.devices, OK; }
int cuDeviceGet(int* handle, int index) { return *handle = index, OK; }
int cuDeviceGetName(char* name, int room, int) { return snprintf(name, room, "Stand-in GPU"), OK; }

int cuDeviceGetAttribute(int* value, int attribute, int) {
  const std::map<int, long> known = {
      {1, 1024}, {8, SHARED_WITHOUT_ASKING}, {10, 32}, {16, stand_in.processors},
      {75, stand_in.architecture / 10},
      {76, stand_in.architecture % 10}, {97, stand_in.most_shared}};
  return *value = known.count(attribute) ? known.at(attribute) : 0, OK;
}

// A context is its device's number plus one.
int cuDevicePrimaryCtxRetain(long* context, int index) {
  return index == stand_in.busy_device ? DEVICE_UNAVAILABLE : (*context = index + 1, OK);
}
int cuDevicePrimaryCtxRelease(int) { return OK; }
int cuCtxGetCurrent(long* context) { return *context = has_context ? device + 1 : 0, OK; }
int cuCtxSetCurrent(long context) {
  has_context = context;
  return device = context ? context - 1 : 0, OK;
}
int cuCtxGetDevice(int* index) { return *index = device, OK; }
int cuCtxPushCurrent(long context) {
  pushed.push_back(has_context ? device + 1 : 0);
  return cuCtxSetCurrent(context);
}
int cuCtxPopCurrent(long* context) {
  cuCtxGetCurrent(context);
  cuCtxSetCurrent(pushed.back());
  return pushed.pop_back(), OK;
}

int cuGetErrorName(int, const char** name) { return *name = "CUDA_ERROR", OK; }
int cuGetErrorString(int status, const char** text) {
  return *text = status == LAUNCH_FAILED ? stand_in.failure : "refused by the stand-in", OK;
}

int cuMemGetInfo(size_t* free, size_t* total) {
  LOCKED;
  if (device == stand_in.busy_device) return DEVICE_UNAVAILABLE;
  *total = stand_in.memory;
  return *free = *total - std::min(used_bytes(), *total), OK;
}

int cuModuleLoadData(std::string** module, const char* image) {
  if (memcmp(image, ELFMAG, SELFMAG)) return INVALID_IMAGE;
  return *module = new std::string(image, reinterpret_cast<const Elf64_Ehdr*>(image)->e_shoff), OK;
}
int cuModuleUnload(std::string* module) {
  UNLESS_BROKEN;
  return delete module, OK;
}

// The name must be in the binary that NVRTC really made, though the CPU's build is what runs.
int cuModuleGetFunction(Function** function, std::string* module, const char* name) {
  if (module->find(std::string(".text.") + name + '\0') == std::string::npos) return NOT_FOUND;
  const emulator::Kernel* kernel = stand_in.find_kernel(name);
  if (!kernel) return NOT_FOUND;
  return *function = new Function{kernel, device, SHARED_WITHOUT_ASKING}, OK;
}

int cuFuncSetAttribute(Function* function, int attribute, int value) {
  const int MAX_DYNAMIC_SHARED_SIZE_BYTES = 8;
  if (attribute != MAX_DYNAMIC_SHARED_SIZE_BYTES || value > stand_in.most_shared)
    return INVALID_VALUE;
  return function->most_shared = value, OK;
}

int cuOccupancyMaxActiveBlocksPerMultiprocessor(int* blocks, Function*, int, size_t shared) {
  return *blocks = std::min<long>((stand_in.most_shared + 1024) / (shared + 1024), 3), OK;
}

int cuLaunchKernel(Function* function, unsigned blocks, unsigned grid_y, unsigned grid_z,
                   unsigned threads, unsigned block_y, unsigned block_z, unsigned shared, void*,
                   void** arguments, void**) {
  LOCKED;
  if (function->device != device) return INVALID_HANDLE;
  if (!blocks || threads % 32 || threads > 1024 || grid_y * grid_z * block_y * block_z != 1 ||
      shared > unsigned(function->most_shared) || shared > stand_in.most_shared)
    return INVALID_VALUE;
  UNLESS_BROKEN;
  stand_in.launches[device]++;
  const char* failure =
      emulator::launch(*function->kernel, blocks, threads, shared, arguments, device);
  return failure ? (stand_in.failure = strdup(failure), LAUNCH_FAILED) : OK;
}

int cuGetProcAddress_v2(const char* name, void** function, int, uint64_t, int* found) {
  static void* self = dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD);
  *function =
      dlsym(self, std::string_view(name) == "cuGetProcAddress" ? "cuGetProcAddress_v2" : name);
  if (!*function) *function = reinterpret_cast<void*>(unsupported);
  if (found) *found = 0;
  return OK;
}

// NVIDIA's runtime needs private tables of the real driver, so these take the place of its calls.
#define RUNTIME(name) int runtime_cuda##name
// CuPy sizes its tables of devices once, while tests change their number. gpudep asks the driver.
RUNTIME(GetDeviceCount)(int* count) { return *count = std::size(stand_in.launches), OK; }
RUNTIME(GetDevice)(int* index) { return cuCtxGetDevice(index); }
RUNTIME(SetDevice)(int index) {
  // The real call starts a context at once.
  if (index == stand_in.busy_device) return DEVICE_UNAVAILABLE;
  return index < stand_in.devices ? cuCtxSetCurrent(index + 1) : INVALID_DEVICE;
}
RUNTIME(DriverGetVersion)(int* version) { return cuDriverGetVersion(version); }
RUNTIME(DeviceGetAttribute)(int* value, int which, int index) {
  return cuDeviceGetAttribute(value, which, index);
}
RUNTIME(MemGetInfo)(size_t* free, size_t* total) { return cuMemGetInfo(free, total); }

RUNTIME(Malloc)(void** start, size_t bytes) {
  LOCKED;
  UNLESS_BROKEN;
  if (used_bytes() + bytes > size_t(stand_in.memory)) return OUT_OF_MEMORY;
  *start = emulator::allocate(bytes, device);
  return allocations[static_cast<char*>(*start)] = {bytes, device}, OK;
}

RUNTIME(Free)(char* start) {
  LOCKED;
  UNLESS_BROKEN;
  if (!allocations.count(start)) return start ? INVALID_VALUE : OK;
  emulator::release(start, allocations[start].bytes);
  return allocations.erase(start), OK;
}

RUNTIME(Memcpy)(void* to, const void* from, size_t bytes, int direction) {
  LOCKED;
  UNLESS_BROKEN;
  const int TO_DEVICE = 1, TO_HOST = 2;
  if (!bytes) return OK;
  if ((direction == TO_DEVICE && !holding(to, bytes)) ||
      (direction == TO_HOST && !holding(from, bytes)))
    return INVALID_VALUE;
  if (holding(to, bytes)) emulator::mark_written(to, bytes);
  else stand_in.downloaded += bytes;
  return memcpy(to, from, bytes), OK;
}
RUNTIME(MemcpyAsync)(void* to, const void* from, size_t bytes, int direction, void*) {
  return runtime_cudaMemcpy(to, from, bytes, direction);
}

RUNTIME(PointerGetAttributes)(int* attributes, void* start) {
  LOCKED;
  const int DEVICE_MEMORY = 2;
  memset(attributes, 0, 24);
  if (const Allocation* found = holding(start, 1))
    attributes[0] = DEVICE_MEMORY, attributes[1] = found->device;
  return OK;
}

RUNTIME(HostAlloc)(char** start, size_t bytes, unsigned) {
  stand_in.largest_pinned = std::max<long>(stand_in.largest_pinned, bytes);
  return *start = new char[bytes], OK;
}
RUNTIME(FreeHost)(char* start) {
  UNLESS_BROKEN;
  return delete[] start, OK;
}
RUNTIME(StreamCreate)(char** stream) { return *stream = new char, OK; }
RUNTIME(StreamCreateWithFlags)(char** stream) { return runtime_cudaStreamCreate(stream); }
RUNTIME(StreamCreateWithPriority)(char** stream) { return runtime_cudaStreamCreate(stream); }
RUNTIME(StreamIsCapturing)(void*, int* capturing) { return *capturing = 0, OK; }
RUNTIME(EventCreateWithFlags)(double** event) { return *event = new double, OK; }
RUNTIME(EventRecord)(double* event) { return *event = now_ms(), OK; }
RUNTIME(EventElapsedTime)(float* ms, double* began, double* ended) {
  return *ms = *ended - *began, OK;
}
RUNTIME(EventDestroy)(double* event) {
  UNLESS_BROKEN;
  return delete event, OK;
}

RUNTIME(GetLastError)() { return OK; }
#define NOTHING_TO_DO(name) RUNTIME(name)() { UNLESS_BROKEN; return OK; }
NOTHING_TO_DO(DeviceSynchronize)
NOTHING_TO_DO(StreamDestroy)
NOTHING_TO_DO(StreamSynchronize)
NOTHING_TO_DO(StreamWaitEvent)
NOTHING_TO_DO(EventQuery)
NOTHING_TO_DO(EventSynchronize)
}
